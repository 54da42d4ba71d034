"""What everything else is written in: units, poses, shapes and errors."""
