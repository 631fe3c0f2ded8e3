"""What the data says of each link, whatever the model: the link test's questions, its answers and cautions."""
