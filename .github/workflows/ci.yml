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
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: bash .ci/run
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: benchmarks
          path: .benchmarks
          include-hidden-files: true

  # Needs GitHub Pages set to deploy from Actions. Results build up on the branch asv-results.
  dashboard:
    if: github.event_name == 'push'
    needs: check
    runs-on: ubuntu-latest
    timeout-minutes: 60
    concurrency: dashboard
    permissions:
      contents: write
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v5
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
      - name: Measure this commit
        run: |
          asv machine --yes --machine github-runner
          asv run --machine github-runner --show-stderr 'HEAD^!'
          asv publish
      - name: Keep the results
        working-directory: .asv/results
        run: |
          git add --all
          git -c user.name='github-actions[bot]' \
            -c user.email='41898282+github-actions[bot]@users.noreply.github.com' \
            commit --allow-empty --message "Measure $GITHUB_SHA"
          git push origin asv-results
      - uses: actions/upload-pages-artifact@v3
        with:
          path: .asv/html
      - id: deploy
        uses: actions/deploy-pages@v4
