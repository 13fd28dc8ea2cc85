name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: bash .ci/run
      - uses: actions/upload-artifact@v7
        if: always()
        with:
          name: benchmarks
          path: .benchmarks
          include-hidden-files: true

  # "lowest-direct" installs the lower bounds in pyproject.toml themselves.
  test:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}, ${{ matrix.resolution }}
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest] # The Mac is Arm.
        python: ["3.11", "3.14", "3.15"] # 3.14 is the newest with h5py and CVXPY.
        include:
          - resolution: highest
          - python: "3.11"
            resolution: lowest-direct
    runs-on: ${{ matrix.os }}
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install uv
      - name: Install the dependencies
        run: >-
          python -m uv pip install --system --only-binary :all:
          --resolution ${{ matrix.resolution }} --requirements pyproject.toml --extra test
      - run: python -m pip install --no-deps --editable .
      - run: fastpc demo
      - run: fastpc compile
      - run: python -m pytest -n auto

  # Publishes the asv dashboard, and the manual under manual/. It needs GitHub Pages set to deploy
  # from Actions. Results build up on the branch asv-results.
  dashboard:
    if: github.event_name == 'push'
    needs: check
    runs-on: ubuntu-latest
    timeout-minutes: 360
    concurrency: dashboard
    permissions:
      contents: write
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: python -m pip install asv virtualenv
      - name: Fetch earlier results
        run: |
          if git rev-parse --verify --quiet origin/asv-results; then
            git worktree add .asv/results asv-results
          else
            git worktree add --orphan -b asv-results .asv/results
          fi
      # Runners differ in their CPU, so each kind is a machine with a curve of its own.
      # asv records only those options that differ from what it would have guessed.
      # Of the pushes that queue behind a run, GitHub keeps only the last. So each run measures
      # every recent commit that has no results on any machine.
      - name: Measure the new commits
        run: |
          cpu=$(lscpu | sed -n 's/^Model name: *//p' | head -n 1)
          machine="github-$(printf %s "$cpu" | tr -cs '[:alnum:]' -)"
          asv machine --machine "$machine" --cpu "$cpu, $(nproc) cores" --os "$(uname -s)"
          measured=$(find .asv/results -name '*.json' -printf '%.8f\n')
          for commit in $(git rev-list --first-parent --max-count=10 HEAD); do
            grep -qx "${commit:0:8}" <<< "$measured" && break
            echo "$commit"
            [ -n "$measured" ] || break
          done | tac > .asv/new-commits
          if [ -s .asv/new-commits ]; then
            asv run --machine "$machine" --show-stderr HASHFILE:.asv/new-commits
          fi
          asv publish
      - name: Keep the results
        working-directory: .asv/results
        run: |
          git add --all
          git -c user.name='github-actions[bot]' \
            -c user.email='41898282+github-actions[bot]@users.noreply.github.com' \
            commit --allow-empty --message "Measure $GITHUB_SHA"
          git push origin asv-results
      - name: Build the manual
        run: |
          python -m pip install ".[docs,reference]"
          sphinx-build --fail-on-warning --doctree-dir build/doctrees docs .asv/html/manual
      - uses: actions/upload-pages-artifact@v5
        with:
          path: .asv/html
      - id: deploy
        uses: actions/deploy-pages@v5
