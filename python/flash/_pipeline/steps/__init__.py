"""One module for each stage. Its `run(context)` cuts the stage into units and sums it up."""
