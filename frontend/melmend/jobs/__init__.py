"""Work on whole inputs: corpus runs, evaluation, inspection, listening and alignment."""
