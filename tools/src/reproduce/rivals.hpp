#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "inputs/context.hpp"
#include "r2b2/evaluate.hpp"
#include "report/table.hpp"
#include "runs/evaluation_record.hpp"

namespace r2b2 {

/// The defenses of one evaluation, side by side.
struct Rivals {
  struct Row {
    std::string defense;
    /// The weakest attacker first.
    std::vector<EvaluationSummary::Verdict> verdicts;
    std::optional<EvaluationSummary::Harm::ByAttacker> harm;
    /// Of the clean images: those that it gets right, and those that only the bare model does.
    int correct = 0;
    int spoiled = 0;
    /// Processor time for all of them.
    double seconds = 0;
  };

  int attacked_images = 0;
  int clean_images = 0;
  std::vector<Row> rows;
};

/// Takes the verdicts from a finished run at one epsilon. Its sample is too small to tell clean
/// accuracies apart, so the first `clean_images` then go through one copy of each defense.
Rivals compare_rivals(const EvaluationRecord& record, int clean_images,
                      const std::filesystem::path& data_dir, const Context& context);

Table table_of(const Rivals& rivals);
std::string caption_of(const Rivals& rivals);

}  // namespace r2b2
