"""The whole check of a new study. It needs no store, so `manypeaks check` can use it too."""

from manypeaks.engine.core.problem import SpecError
from manypeaks.engine.driver.search import Search
from manypeaks.service.studies import requests, stopping
from manypeaks.service.studies.definition import Definition
from manypeaks.v1 import study_service_pb2 as pb


def begin(study_id: str, study: pb.Study) -> tuple[Definition, Search]:
    """Check a new study, and return its definition and its search before the first step.

    Raises `SpecError`, whose key is the path of the wrong field in a `CreateStudyRequest`.
    """
    requests.check_study_id("study_id", study_id)
    stopping.check(study.stop)
    try:
        definition = Definition.new(study_id, study)
        search = Search.start(definition.problem())
    except SpecError as error:
        raise SpecError(f"study.{error.key}".removesuffix(".study"), error.cause) from None
    stopping.check_algorithm(study.stop, definition.study.algorithm.name)
    return definition, search
