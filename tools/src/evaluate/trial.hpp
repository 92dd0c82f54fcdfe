#pragma once

#include <set>
#include <span>

#include "attack/counting_oracle.hpp"
#include "evaluate/suite.hpp"
#include "runs/evaluation_record.hpp"
#include "runs/result_folder.hpp"
#include "runs/selection.hpp"

namespace r2b2 {

/// A defense, and the attacks that it faces.
struct Matchup {
  DefenseStack defense;
  std::vector<PlannedAttack> attacks;
  /// Its gradients differ from pass to pass.
  bool random = false;
};

/// One cell of a matchup.
struct CellToRun {
  const Matchup& matchup;
  const PlannedAttack& attack;
  double epsilon;
  /// The one copy of the defense that all its images face. If null, each faces a fresh one.
  Classifier* shared = nullptr;
  /// Set in an audit: the queries after which an attack is given up.
  std::optional<int> patience;

  [[nodiscard]] CellKey key() const { return {attack.name, matchup.defense.name(), epsilon}; }
};

/// What all trials of an evaluation share, and how one is run.
struct TrialRunner {
  const std::shared_ptr<Classifier>& model;
  const Dataset& data;
  /// With `epsilons` filled in.
  const EvaluationOptions& options;

  /// A copy of the defense with no state. `label` is used only by a defense that is told the true
  /// label.
  [[nodiscard]] std::shared_ptr<Classifier> fresh(const DefenseStack& defense, int label,
                                                  Rng rng) const;

  /// Sends the images through one copy of the defense: the ids that it gets right, and its
  /// failures. With more than one job, they reach the defense in no fixed order.
  [[nodiscard]] CleanResult clean_stream(const DefenseStack& defense,
                                         const std::vector<ChosenImage>& images,
                                         int jobs = 1) const;

  /// Whether the gradients of the white-box attacker's copy of the defense differ from pass to
  /// pass.
  [[nodiscard]] bool has_random_gradients(const DefenseStack& defense,
                                          std::span<const ChosenImage> images) const;

  /// Attacks the images, saves what fooled the model, and returns the trials. A white-box attack
  /// takes them as one batch. Images in `recorded` get no new trial, but stay in the batch so that
  /// it is the same as before the run resumed.
  [[nodiscard]] std::vector<Trial> attack(const CellToRun& cell,
                                          std::span<const ChosenImage> images,
                                          const RunFiles& folder,
                                          const std::set<int>& recorded = {}) const;
};

/// Returns a function that draws an image of the target class, or without a target, of any wrong
/// class. `data` must outlive the function.
decltype(AttackResources::other_image) other_image_from(const Dataset& data);

/// What each defense of an evaluation starts from.
DefenderOptions defender_options(const EvaluationOptions& options);

/// Whether each attack on the defense is followed by the clean image, as from an innocent client.
bool is_tried_for_harm(const DefenseStack& defense, const EvaluationOptions& options);

/// A trial of the image that is not run.
Trial skipped_trial(CellKey cell, const ChosenImage& image);

}  // namespace r2b2
