name: napari-mfaiuq
display_name: MF-AIUQ
