"""The model of the boxes: from where searches ended to draws of each box's minimum."""
