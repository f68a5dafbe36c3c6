"""The stages of a run, in order. Each is a module of `steps`."""

STAGES = ("catalog", "photometry", "recalibrate", "search", "radii", "limits", "report")
