name: sbp-vision
display_name: sbp-vision
categories: ["Image Processing", "Segmentation"]
contributions:
  commands:
    - id: sbp-vision.denoise
      title: Denoise an image layer
      python_name: sbp_vision.napari._denoise:DenoiseWidget
    - id: sbp-vision.segment
      title: Segment an image layer from scribbles
      python_name: sbp_vision.napari._segment:SegmentWidget
  widgets:
    - command: sbp-vision.denoise
      display_name: Denoise
    - command: sbp-vision.segment
      display_name: Segment
