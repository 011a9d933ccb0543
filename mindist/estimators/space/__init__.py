"""Where the parameters may lie, and the coordinates in which a search moves there."""
