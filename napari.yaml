name: napari-mfaiuq
display_name: MF-AIUQ
categories: [Measurement]
contributions:
  commands:
    - id: napari-mfaiuq.workbench
      title: Mean squared displacement without tracking
      python_name: napari_mfaiuq.widgets.workbench:Workbench
    - id: napari-mfaiuq.reader
      title: Open a result, tracks or a calibrated video
      python_name: napari_mfaiuq.widgets.readers:get_reader
    - id: napari-mfaiuq.water
      title: Simulate beads in water
      python_name: napari_mfaiuq.widgets.samples:water
    - id: napari-mfaiuq.dust_drift
      title: Simulate beads with dust and drift
      python_name: napari_mfaiuq.widgets.samples:dust_drift
    - id: napari-mfaiuq.maxwell
      title: Simulate beads in a Maxwell fluid
      python_name: napari_mfaiuq.widgets.samples:maxwell
    - id: napari-mfaiuq.gelation
      title: Simulate a gelation
      python_name: napari_mfaiuq.widgets.samples:gelation

  widgets:
    - command: napari-mfaiuq.workbench
      display_name: Workbench

  # Add no pattern that napari's own reader has, such as TIFF: napari would then ask which reader to
  # use for every such file. The workbench opens those.
  readers:
    - command: napari-mfaiuq.reader
      filename_patterns:
        ["*.mfaiuq", "*.csv", "*.tsv", "*.xml", "*.avi", "*.mp4", "*.mov", "*.nd2", "*.czi", "*.lif",
         "*.mat", "*.spe", "*.m4v", "*.mts", "*.m2ts", "*.mxf", "*.flv", "*.ogv", "*.ser", "*.mjpg",
         "*.mjpeg", "*.y4m", "*.xlsx"]
      accepts_directories: false

  sample_data:
    - key: water
      display_name: Beads in water
      command: napari-mfaiuq.water
    - key: dust_drift
      display_name: Beads with dust and drift
      command: napari-mfaiuq.dust_drift
    - key: maxwell
      display_name: Beads in a Maxwell fluid
      command: napari-mfaiuq.maxwell
    - key: gelation
      display_name: Gelation
      command: napari-mfaiuq.gelation
