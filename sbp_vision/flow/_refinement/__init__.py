"""From the nodes' motions to dense flow: consistency, filling, upsampling and refinement."""
