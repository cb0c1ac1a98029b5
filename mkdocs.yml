site_name: nrisac
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
hooks: [tools/typeset.py]
extra_css: [manual.css]
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            docstring_section_style: list
            members_order: source
            filters: ["!^_", "!^(source|folder|rebuilt|single|fine_power)$"]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
nav:
  - Overview: index.md
  - The chirp: chirp.md
  - Glossary: glossary.md
  - Gallery: gallery.md
  - Tutorials:
      - tutorials/first-verdict.md
      - tutorials/penalty.md
      - tutorials/own-waveform.md
      - tutorials/own-modulation.md
      - tutorials/own-precoder.md
      - tutorials/drones.md
      - tutorials/flight.md
      - tutorials/street.md
  - Using it:
      - usage.md
      - scenarios.md
      - results.md
      - verdicts.md
      - intervals.md
      - plots.md
      - solve.md
      - planner.md
      - campaigns.md
      - plugins.md
      - files.md
      - data.md
      - recordings.md
      - channel-estimates.md
  - The model:
      - model.md
      - sensing.md
      - ambiguity.md
      - targets.md
      - detection.md
      - space.md
      - bistatic.md
      - stations.md
      - tracking.md
      - precoding.md
      - data-link.md
      - receiver.md
      - station.md
  - Evidence:
      - validation.md
      - studies.md
      - performance.md
  - Reference:
      - scenario-keys.md
      - api.md
      - upgrading.md
      - development.md
