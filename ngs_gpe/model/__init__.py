"""What the energy is: problems, their terms, and laboratory units."""
