"""Runs inside the sealed network. For each line of JSON, it runs one client and answers with what that printed.

Our programs are forked from this process, which spares each case their imports.
"""

import json
import os
import sys
import tempfile
import traceback

import uvloop

import evenload.cli.status  # noqa: F401
from evenload.cli.main import main
from evenload.connection import CredentialsError
from evenload_operator.client.api import Api, ApiError
from evenload_operator.client.credentials import Credentials


def kubectl(program):
    os.execv(program, [program, "auth", "whoami", "--output=json"])


def command(_):
    main(["status", "--namespace=default"])


def operator(_):
    async def who_am_i():
        api = Api(Credentials(None, None), lambda code: None)
        try:
            review = {"apiVersion": "authentication.k8s.io/v1", "kind": "SelfSubjectReview"}
            print((await api.write("POST", "/apis/authentication.k8s.io/v1/selfsubjectreviews", review)).decode())
        finally:
            await api.close()

    try:
        uvloop.run(who_am_i())
    except (CredentialsError, ApiError) as error:
        print(f"error: {error}", *getattr(error, "advice", ()), repr(error.__cause__), file=sys.stderr)


for line in sys.stdin:
    client, environment = json.loads(line)
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        if not (child := os.fork()):
            for number, file in enumerate((os.open(os.devnull, os.O_RDONLY), out.fileno(), err.fileno())):
                os.dup2(file, number)
            os.environ.clear()
            os.environ.update(environment)
            try:
                {"kubectl": kubectl, "command": command, "operator": operator}[client](sys.argv[1])
            except BaseException:
                traceback.print_exc()
            sys.stdout.flush()
            os._exit(0)
        os.waitpid(child, 0)
        out.seek(0), err.seek(0)
        print(json.dumps([out.read(), err.read()]), flush=True)
