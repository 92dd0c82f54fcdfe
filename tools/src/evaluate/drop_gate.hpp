#pragma once

#include "evaluate/gate.hpp"
#include "runs/evaluation_record.hpp"

namespace r2b2 {

/// `--max-drop`: compares two settled runs image by image. A figure fails if it fell by more than
/// `most`, and its 95% interval leaves out 0. Throws InputError if the runs can't be compared.
Gate gate_on_drop(const EvaluationRecord& before, const EvaluationRecord& after, double most);

}  // namespace r2b2
