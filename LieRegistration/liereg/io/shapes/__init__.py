"""From a shape as a file holds it to a mask: contours, the frames of a segmentation, or labels."""
