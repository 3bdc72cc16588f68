"""Finding a chessboard's inner corners."""

import numpy as np

from ..images import grey_bytes, small_grey

Board = tuple[int, int]  # inner corners across and down

_SEARCH_SIDE = 1280  # pixels; the search is slow on larger images, and no surer
_SMALLEST = 16  # pixels on a side
_WINDOW = 0.3  # of the distance to the nearest corner: how far around each one its edges are used


def find_corners(view: np.ndarray, board: Board) -> np.ndarray | None:
    """Return [N, 2]: x and y of each corner, row by row; or None unless all are found."""
    import cv2

    small = small_grey(view, _SEARCH_SIDE)
    if min(small.shape) < _SMALLEST:
        return None
    flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK
    is_found, corners = cv2.findChessboardCorners(small, board, flags=flags)
    if not is_found:  # slower, but it stands blur and uneven light
        is_found, corners = cv2.findChessboardCornersSB(small, board)
    if not is_found:
        return None
    scale = np.divide(view.shape[1::-1], small.shape[::-1])
    return _subpixel_corners(grey_bytes(view), (corners.reshape(-1, 2) + 0.5) * scale - 0.5)


def board_seen(view: np.ndarray) -> Board | None:
    """Return the size of whatever board a view shows."""
    import cv2

    small = small_grey(view, _SEARCH_SIDE)
    if min(small.shape) < _SMALLEST:
        return None
    is_found, _, grid = cv2.findChessboardCornersSBWithMeta(small, (3, 3), cv2.CALIB_CB_LARGER)
    return (max(grid.shape), min(grid.shape)) if is_found else None


def board_points(board: Board, square: float) -> np.ndarray:
    """Return [N, 3]: the corners on the board itself, around its middle."""
    x, y = np.meshgrid(*(square * (np.arange(n) - (n - 1) / 2) for n in board))
    return np.c_[x.ravel(), y.ravel(), np.zeros(x.size)]


def numberings(board: Board) -> list[np.ndarray]:
    """Return the orders in which the corners may have been found, as the board is turned."""
    index = np.arange(board[0] * board[1]).reshape(board[::-1])
    return [np.rot90(index, k).ravel() for k in range(0, 4, 1 if board[0] == board[1] else 2)]


def _subpixel_corners(grey: np.ndarray, corners: np.ndarray) -> np.ndarray:
    import cv2

    gaps = np.linalg.norm(corners[:, None] - corners, axis=2) + np.diag(
        np.full(len(corners), np.inf)
    )
    windows = (_WINDOW * gaps.min(1)).round().clip(2, 30).astype(int)
    until = cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 1e-3
    sharp = corners.astype(np.float32)
    for window in np.unique(windows).tolist():
        some = sharp[windows == window].reshape(-1, 1, 2).copy()
        sharp[windows == window] = cv2.cornerSubPix(
            grey, some, (window, window), (-1, -1), until
        ).reshape(-1, 2)
    return sharp.astype(float)
