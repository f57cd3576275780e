"""Finding the weight at which an ensemble's mean compactness, or its mean of split counties, meets a target."""
