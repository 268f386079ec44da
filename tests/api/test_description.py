import subprocess
import sys
from pathlib import Path

from tests.support.walks import walk
from uwbtrack import Estimate
from uwbtrack.api import schemas


def test_the_described_estimate_is_the_one_that_is_sent():
    assert tuple(schemas.Estimate.model_fields) == Estimate.__struct_fields__


def test_schemathesis_finds_no_server_error_and_no_undescribed_answer(start_service, tmp_path):
    service = start_service(token=["root"])
    service.post(walk(5))
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json", "--checks", checks]
    options = [
        "--seed",
        "1",
        "--max-examples",
        "6",
        "--phases",
        "examples,fuzzing",
        "-H",
        "Authorization: Bearer root",
    ]
    done = subprocess.run([*command, *options], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stdout[-6000:]
