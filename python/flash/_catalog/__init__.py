"""From Level-2 images to a list of stars and their place on every exposure."""
