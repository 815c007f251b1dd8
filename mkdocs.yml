site_name: pypsa-zonal
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__
validation:
  nav: { omitted_files: warn }
  links: { anchors: warn }
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true, tex_inline_wrap: ["", ""], tex_block_wrap: ["", ""] }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            heading_level: 3
            inherited_members: true
            filters: ["!^_", "!^(define|check|lossless|pooling|read|with_income|clear|clear_hours|records_hourly_data)$"]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Start:
      - index.md
      - tutorial.md
      - your-network.md
      - pypsa-eur.md
  - Grids:
      - networks.md
      - grid-files.md
      - detailed-grids.md
      - core-grid.md
  - Market data:
      - market-data.md
      - input-formats.md
      - orders.md
  - Designs:
      - designs/basic.md
      - designs/flow-based.md
      - designs/optimal-zonal.md
      - designs/area-flow.md
      - designs/ac.md
      - commitment.md
      - losses.md
  - After the market:
      - redispatch.md
      - security.md
      - remedial-actions.md
      - ac-check.md
  - Results:
      - results.md
      - comparing.md
      - pictures.md
  - Larger studies:
      - storage.md
      - typical-hours.md
      - sweeps.md
      - zone-search.md
      - solvers.md
  - Economics:
      - economics/index.md
      - economics/prices.md
      - economics/flows.md
      - economics/zones.md
      - economics/trading.md
  - Evidence:
      - validation.md
      - studies.md
      - back-tests.md
      - performance.md
  - Reference:
      - api.md
      - commands.md
      - limits.md
      - architecture.md
