# `mkdocs serve` shows the manual, and `mkdocs build` writes it to out/site. Neither needs the network.
site_name: portopt
site_description: Portfolio weights that minimise tail risk
site_dir: out/site
use_directory_urls: false
strict: true
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
watch: [README.md]

theme:
  name: material
  font: false
  palette: {primary: blue grey}
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

hooks: [scripts/manual/pages.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/manual/docstrings.py]
            docstring_style: numpy
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start: [Overview: index.md, installation.md, tutorial.md, other-libraries.md]
  - Find the least risk: [guide-least-risk.md, optimizer.md, costs.md]
  - Run a long-short fund: [guide-long-short.md, research.md, backtesting.md, factors.md]
  - Review a portfolio's risk: [guide-risk-review.md, risk.md, diagnostics.md]
  - Hedge with options: [guide-hedge.md, instruments.md]
  - Plan over years: [guide-plan.md, planning.md]
  - Rebalance every day: [guide-daily-job.md, live-rebalancing.md, account.md]
  - Set it up: [configuration.md, command-line.md, library.md, data-files.md, holdings.md, reports.md, sample-data.md]
  - Understand the models: [methods.md, dynamic-vine.md, models.md, vines.md]
  - Look up: [glossary.md, performance.md, limits.md, architecture.md, bibliography.md, changelog.md, licence.md]
  # scripts/manual/pages.py adds a page for each public package to the last section.
  - Reference: [reference.md]
