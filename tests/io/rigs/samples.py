"""One rig, written as each maker's tools would write it."""

import json

import cv2
import numpy as np

SIZE = 1280, 720
K = np.array(
    [[[700.5, 0, 630.25], [0, 701.5, 350.5], [0, 0, 1]], [[705, 0, 645], [0, 706, 365], [0, 0, 1]]]
)
D = np.array([[-0.17, 0.025, 0.001, -0.002, 0], [-0.16, 0.02, -0.001, 0.0005, 0]])
TURN = np.array([0.01, -0.02, 0.005])
R, T = cv2.Rodrigues(TURN)[0], np.array([-120.0, 1.5, -2.5])
R1, R2, P1, P2, *_ = cv2.stereoRectify(K[0], D[0], K[1], D[1], SIZE, R, T[:, None] / 1000)

LINK = np.vstack([np.c_[R, T / 1000], [0, 0, 0, 1]])
_FIRST = np.vstack(
    [np.c_[cv2.Rodrigues(np.array([1.0, 0.5, -2]))[0], [0.1, 0.2, 0.3]], [0, 0, 0, 1]]
)
FROM_BODY = _FIRST, LINK @ _FIRST


def listed(values):
    return np.ravel(values).tolist()


def words(values):
    return " ".join(map(str, listed(values)))


def opencv(suffix=".yml", **entries):
    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    for key, value in entries.items():
        storage.write(key, value)
    return storage.releaseAndGetString()


def opencv_named(names, suffix=".yml"):
    return opencv(suffix, **dict(zip(names.split(), (K[0], D[0], K[1], D[1], R, T), strict=True)))


INTRINSICS = opencv(M1=K[0], D1=D[0], M2=K[1], D2=D[1])
EXTRINSICS = opencv(R=R, T=T, R1=R1, R2=R2, P1=P1, P2=P2)


def camera_info(n, name="camera"):
    matrices = {
        "camera_matrix": K[n],
        "distortion_coefficients": D[n, None],
        "rectification_matrix": (R1, R2)[n],
        "projection_matrix": (P1, P2)[n],
    }
    head = (
        f"image_width: 1280\nimage_height: 720\ncamera_name: {name}\ndistortion_model: plumb_bob\n"
    )
    return head + "".join(
        f"{key}:\n  rows: {len(m)}\n  cols: {len(m.T)}\n  data: {listed(m)}\n"
        for key, m in matrices.items()
    )


def message(n):
    return 2 * (
        f'header:\n  frame_id: "optical"\nheight: 720\nwidth: 1280\ndistortion_model: "plumb_bob"\n'
        f"D: {listed(D[n])}\nK: {listed(K[n])}\n"
        f"R: {listed((R1, R2)[n])}\nP: {listed((P1, P2)[n])}\n"
        "roi:\n  height: 0\n  width: 0\n---\n"
    )


def ost(n):
    parts = {
        "camera matrix": K[n],
        "distortion": D[n, None],
        "rectification": (R1, R2)[n],
        "projection": (P1, P2)[n],
    }
    body = "".join(f"{key}\n" + "\n".join(map(words, m)) + "\n\n" for key, m in parts.items())
    side = ("left", "right")[n]
    head = "# oST version 5.0 parameters\n\n[image]\n\nwidth\n1280\n\nheight\n720\n\n"
    return f"{head}[stereo/{side}]\n\n{body}"


def _lens(n, key, indent):
    lines = (
        "camera_model: pinhole",
        f"intrinsics: {listed(K[n].flat[[0, 4, 2, 5]])}",
        "distortion_model: radtan",
        f"{key}: {listed(D[n, :4])}",
        "resolution: [1280, 720]",
    )
    return "".join(f"{indent}{line}\n" for line in lines)


def kalibr(key="T_cn_cnm1"):
    poses = {
        "T_cn_cnm1": (None, LINK),
        "T_cam_imu": FROM_BODY,
        "T_imu_cam": np.linalg.inv(FROM_BODY),
    }
    text = ""
    for n, pose in enumerate(poses[key]):
        text += f"cam{n}:\n{_lens(n, 'distortion_coeffs', '  ')}"
        if pose is not None:
            text += f"  {key}:\n" + "".join(f"  - {listed(row)}\n" for row in pose)
    return text


def euroc(n):
    pose = f"T_BS:\n  cols: 4\n  rows: 4\n  data: {listed(np.linalg.inv(FROM_BODY[n]))}\n"
    return f"%YAML:1.0\nsensor_type: camera\n{pose}{_lens(n, 'distortion_coefficients', '')}"


def kitti(first=2, baseline=0.12):
    text = "calib_time: 09-Jan-2012 13:57:47\n"
    for n, pose in enumerate(FROM_BODY):
        projection = [700, 0, 600, -700 * baseline * n, 0, 700, 180, 0, 0, 0, 1, 0]
        entries = {"S": SIZE, "K": K[n], "D": D[n], "R": pose[:3, :3], "T": pose[:3, 3]}
        for key, values in (entries | {"S_rect": (1200, 360), "P_rect": projection}).items():
            text += f"{key}_0{first + n}: {words(values)}\n"
    return text


def luxonis():
    """Both cameras are linked to the colour camera, and neither to the other."""
    sockets = []
    for n, pose in enumerate(np.linalg.inv(FROM_BODY)):
        shift = dict(zip("xyz", listed(100 * pose[:3, 3]), strict=True))
        link = {"rotationMatrix": pose[:3, :3].tolist(), "translation": shift, "toCameraSocket": 0}
        lens = {"intrinsicMatrix": K[n].tolist(), "distortionCoeff": listed(D[n]) + [0] * 9}
        sockets.insert(
            0, [n + 1, {"cameraType": 0, "width": 1280, "height": 720, "extrinsics": link, **lens}]
        )
    return json.dumps({"cameraData": sockets}, indent=1)


def zed():
    text = ""
    for mode, scale in ("HD", 1), ("VGA", 0.5):
        for n, side in enumerate(("LEFT", "RIGHT")):
            values = *listed(scale * K[n].flat[[0, 4, 2, 5]]), *listed(D[n])
            keys = "fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3"
            text += f"[{side}_CAM_{mode}]\n" + "".join(
                f"{k}={v}\n" for k, v in zip(keys, values, strict=True)
            )
    return text + "[STEREO]\nBaseline=120\nTY=1.5\nTZ=-2.5\nRX_HD=0.01\nCV_HD=-0.02\nRZ_HD=0.005\n"


def multiview():
    poses = np.array(FROM_BODY)
    stacked = {"Ks": K, "Rs": poses[:, :3, :3].copy(), "Ts": 1000 * poses[:, :3, 3:]}
    sizes, models = np.int32([SIZE, SIZE]), np.zeros(2, np.int32)
    return opencv(**stacked, distortions=D.ravel(), models=models, image_sizes=sizes)


FORMATS = {
    "OpenCV's sample": [INTRINSICS, EXTRINSICS],
    "OpenCV's XML": [opencv_named("M1 D1 M2 D2 R T", ".xml")],
    "OpenCV's JSON": [opencv_named("K1 D1 K2 D2 R T", ".json")],
    "OpenCV's multi-view tutorial": [multiview()],
    "camera_info": [camera_info(0), camera_info(1)],
    "echoed messages": [message(0), message(1)],
    "ost.txt": [ost(0) + ost(1)],
    "two ost files": [ost(0), ost(1)],
    **{f"Kalibr's {key}": [kalibr(key)] for key in ("T_cn_cnm1", "T_cam_imu", "T_imu_cam")},
    "EuRoC": [euroc(0), euroc(1)],
    "KITTI": [kitti()],
    "KITTI's grey cameras": [kitti(0)],
    "Luxonis": [luxonis()],
    "ZED": [zed()],
}
