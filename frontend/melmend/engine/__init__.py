"""`FrontEnd` and its stream: the stages, their checks, passages and words."""
