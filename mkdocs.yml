site_name: gpaw-mixers
theme:
  name: readthedocs
  highlightjs: false
nav:
  - Start: index.md
  - Examples: examples.md
  - Checking a result: verifying.md
  - Relaxing a structure: relaxing.md
  - Going on from a result: restarting.md
  - Defaults for a group: workflows.md
  - Hybrid functionals: hybrids.md
  - Electrodes and solvents: electrodes.md
  - Excited states and constraints: excited.md
  - Troubleshooting: troubleshooting.md
  - Finding the lowest state: states.md
  - Orders and exchange constants: orders.md
  - Choosing a mixer: choosing.md
  - Old scripts and other codes: migrating.md
  - Compatibility: compatibility.md
  - Benchmarks: benchmarks.md
  - Cost and scale: cost.md
  - How Auto works: auto.md
  - How Adaptive works: adaptive.md
  - Stand-ins for GPAW's parts: stand-ins.md
  - Methods: methods.md
  - The papers' claims: reproductions.md
  - Writing your own mixer: extending.md
  - API: api.md
  - The command: command.md
  - File formats: formats.md
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true
            extensions: [scripts/api_page.py]
            heading_level: 3
            inherited_members: [series, spectrum, forecast, save, load]
            filters: ["!^_", "!^preconditioner$"]
            docstring_options: {warn_missing_types: false}
            merge_init_into_class: true
            separate_signature: false
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
