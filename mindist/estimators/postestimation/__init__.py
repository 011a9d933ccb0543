"""Work at an estimate or from one, under any criterion."""
