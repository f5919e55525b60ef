"""The five policies of Özyıldırım et al., arXiv 2604.14908, exactly as they are there."""
