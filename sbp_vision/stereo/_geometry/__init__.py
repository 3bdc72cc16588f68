"""The cameras' geometry: calibrating a rig, rectifying its views, and depths and points."""
