"""The formats whose pictures may move: PNG, GIF, WebP and AVIF."""
