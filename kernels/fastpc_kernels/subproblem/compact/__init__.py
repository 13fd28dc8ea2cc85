"""The subproblem of the paper's downlink, where every cone has three or four entries."""
