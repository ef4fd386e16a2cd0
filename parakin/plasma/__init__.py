"""What is being modelled: velocity grids and starting states."""
