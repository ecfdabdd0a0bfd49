"""Binary segmentation, with optimistic search."""
