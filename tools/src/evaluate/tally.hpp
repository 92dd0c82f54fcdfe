#pragma once

#include <map>
#include <set>
#include <string>
#include <vector>

#include "r2b2/evaluate.hpp"
#include "runs/evaluation_record.hpp"
#include "runs/failures.hpp"

// An evaluation's trials, counted image by image. The summary, the checks and the report read this.
namespace r2b2 {

/// One cell's trials.
struct CellTally {
  EvaluationSummary::Cell cell;
  Uses uses;
  /// The weakest attacker who can run it.
  Attacker attacker;
  /// By image. Of two for one image, the later one stands: an image on which the model failed is
  /// tried again when the run resumes.
  std::map<int, const Trial*> trials;
  /// The images on which this attack ran to its end without fooling the model.
  std::set<int> withstood;
  /// The trials that have not been run.
  int missing = 0;
};

/// The images that withstood all attacks of one attacker and of the weaker attackers.
struct Standing {
  Attacker attacker;
  std::string defense;
  double epsilon;
  std::vector<const CellTally*> cells;
  std::set<int> images;
  /// The images that the verdict covers. In an audit, that is the longest prefix of the plan's
  /// order in which each image is decided. Fragile images are decided sooner, so any other choice
  /// is biased.
  std::set<int> judged;
  /// How many of those are classified correctly without an attack.
  int correct = 0;

  [[nodiscard]] double share(std::size_t count) const {
    return judged.empty() ? 0 : static_cast<double>(count) / static_cast<double>(judged.size());
  }
  /// This standing, restricted to the images that `other` has judged too.
  [[nodiscard]] Standing beside(const Standing& other) const;
};

/// It points into the record, which must outlive it.
struct Tally {
  explicit Tally(const EvaluationRecord& record);
  Tally(const Tally&) = delete;
  Tally& operator=(const Tally&) = delete;

  const EvaluationPlan& plan;
  std::vector<CellTally> cells;
  /// By defense, then epsilon, then attacker. An attacker without any attack has none.
  std::vector<Standing> standings;
  Failures failures;

  [[nodiscard]] double clean_accuracy(const std::string& defense) const;
};

/// The attackers that a run was asked for, the weakest first.
std::vector<Attacker> attackers_of(const EvaluationPlan& plan);

/// "queries", "surrogate" or "white-box".
std::string attacker_name(Attacker attacker);

/// How many images of each label the sample has. Empty if the result folder stores no labels.
std::map<int, int> images_by_label(const EvaluationPlan& plan);

}  // namespace r2b2
