"""Methods in which BSs exchange messages."""
