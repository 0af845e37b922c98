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
  - index.md
  - tutorial.md
  - Running: [configuration.md, data.md, training.md, tasks.md, sweeps.md, studies.md, tracking.md, run-folder.md, report.md, performance.md]
  - Methods: [leaderboard.md, model.md, hierarchy.md, network.md, selection.md, coverage.md, robustness.md, valuation.md, auction.md, extending.md, verdict.md]
  - Matching alone: [matching.md, market-files.md]
  - For real: [chain.md, nodes.md, deployment.md]
  - Developing: [reference.md, architecture.md, contributing.md]
  - changelog.md
