"""What the errors stated in a cell file imply, worked out without simulating."""
