"""Streams frames into ffmpeg."""

import subprocess
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import imageio_ffmpeg
import numpy as np
from PIL import Image

from lattice._errors import RunError

# Baseline features only, with the index first, so that browsers and slide programs play it.
_MP4 = "-c:v libx264 -preset superfast -crf 20 -pix_fmt yuv420p -colorspace bt709 -movflags +faststart"


def write_video(
    path: Path,
    frames: Iterable[np.ndarray],
    drawn: tuple[int, int],
    size: tuple[int, int],
    fps: float,
    palette: np.ndarray,
) -> None:
    """Frames are RGBA arrays of the size `drawn`. `palette` has the 256 colours that a GIF may use."""
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as log:
        command = [imageio_ffmpeg.get_ffmpeg_exe(), "-y", "-loglevel", "error", "-f", "rawvideo", "-pix_fmt", "rgb0"]
        command += ["-s", f"{drawn[0]}x{drawn[1]}", "-r", str(fps), "-i", "-"]
        scale = f"scale={size[0]}:{size[1]}:flags=area"
        if path.suffix.lower() == ".gif":
            # With the palette given, ffmpeg need not hold all frames to find one.
            Image.fromarray(palette.reshape(16, 16, 3)).save(Path(scratch, "palette.png"))
            command += [
                "-i",
                str(Path(scratch, "palette.png")),
                "-lavfi",
                f"[0]{scale}[a];[a][1]paletteuse=dither=none",
            ]
        else:
            command += ["-vf", f"{scale}:out_color_matrix=bt709,pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white"]
            command += _MP4.split()
        process = subprocess.Popen([*command, f"file:{path.resolve()}"], stdin=subprocess.PIPE, stderr=log)
        assert process.stdin is not None
        try:
            with suppress(BrokenPipeError), process.stdin:  # ffmpeg has given up, and its log says why
                for frame in frames:
                    process.stdin.write(frame.data)
        except BaseException:
            process.kill()
            raise
        finally:
            status = process.wait()
        log.seek(0)
        if (complaint := log.read().decode(errors="replace").strip()) or status:
            raise RunError(f"ffmpeg could not write the movie: {complaint[-300:]}")
