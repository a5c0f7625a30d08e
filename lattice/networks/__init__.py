"""Where nodes lie and how they are linked."""
