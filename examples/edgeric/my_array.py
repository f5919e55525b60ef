"""Points an array that takes its beam by HTTP: --radio-option steer=my_array:point"""

import os

import httpx

array = httpx.Client(base_url=os.environ["ARRAY_URL"], timeout=0.2, trust_env=False)


def point(beam: int) -> None:
    """Replace this with your array's request. Return once it is done, or raise."""
    array.post("/beam", json={"beam": beam}).raise_for_status()
