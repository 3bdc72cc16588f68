"""The napari plugin. napari finds its widgets through ``napari.yaml``, and loads them on use."""
