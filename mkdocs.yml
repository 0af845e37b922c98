site_name: scopefl
strict: true
use_directory_urls: false
theme: {name: readthedocs, highlightjs: false}
hooks: [scripts/tools/mkdocs_hooks.py]
markdown_extensions: [md_in_html, tables]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options: {show_source: false, show_root_heading: true, filters: ["!^_"]}

nav:
  - Getting started: [index.md, concepts.md, tutorial.md]
  - How-to guides:
      - Run: [configuration.md, data.md, training.md, tasks.md, personal.md, privacy.md, hierarchy.md, network.md]
      - Compare: [sweeps.md, studies.md, report.md, tracking.md]
      - Extend: [extending.md, loop.md]
      - Match without training: [matching.md, market-files.md]
      - Use a chain: [chain.md, nodes.md, deployment.md]
  - Reference:
      - keys.md
      - run-folder.md
      - reference.md
      - Methods: [model.md, paper.md, selection.md, coverage.md, robustness.md, auction.md, market.md]
      - Development: [architecture.md, contributing.md, changelog.md]
  - Results: [verdict.md, leaderboard.md, valuation.md, performance.md, gas.md, matching-speed.md]
