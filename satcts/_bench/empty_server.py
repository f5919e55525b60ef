"""The REST baseline: a FastAPI endpoint that takes the same body and returns a fixed reply."""

import sys

from fastapi import FastAPI

from controller.web.server import Server, listen, url_of
from shared.messages import Feedback, Receipt

if __name__ == "__main__":
    reply, app = Receipt.model_validate_json(sys.argv[1]), FastAPI()

    @app.post("/feedback")
    async def feedback(body: Feedback) -> Receipt:
        return reply

    with listen("127.0.0.1", 0) as listener:
        print(url_of(listener), flush=True)
        Server(app).run_on(listener)
