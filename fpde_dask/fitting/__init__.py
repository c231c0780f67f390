"""Finding the parameters for which u agrees best with measured data."""
