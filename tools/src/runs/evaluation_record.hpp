#pragma once

#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <tuple>
#include <vector>

#include "data/image/crop.hpp"
#include "r2b2/attack.hpp"
#include "r2b2/evaluate.hpp"
#include "runs/stored_run.hpp"

namespace r2b2 {

/// One attack against one defense at one radius.
struct CellKey {
  std::string attack;
  std::string defense;
  double epsilon = 0;

  bool operator<(const CellKey& other) const {
    return std::tie(attack, defense, epsilon) <
           std::tie(other.attack, other.defense, other.epsilon);
  }
};

/// What an attack learns from.
enum class Uses { kScores, kLabel, kSurrogate, kGradients };

/// Whether the attacker with queries alone can run such an attack.
inline bool only_queries(Uses uses) { return uses == Uses::kScores || uses == Uses::kLabel; }

struct PlannedCell {
  CellKey key;
  Uses uses = Uses::kScores;
};

struct CleanAnswer {
  /// -1 for a rejection.
  int label = -1;
  /// By how much that label leads.
  double margin = 0;
};

/// How one copy of a defense answered the clean images.
struct CleanResult {
  std::vector<int> correct;
  /// How many images the model failed on, and which. Folders of 0.1.0 hold only the count.
  int errors = 0;
  std::vector<int> failed;
  std::string first_error;
  /// By image. They serve the probes, and are not stored.
  std::map<int, CleanAnswer> answers;
};

/// A defended model beside one that always answers the most common class.
struct Baseline {
  int images = 0;
  double accuracy = 0;
  /// That class, and the accuracy of always answering it.
  int commonest = 0;
  double share = 0;
  /// The defended model gave only one label itself.
  bool constant = false;
};

/// A clean image that a defense answers otherwise than the bare model.
struct ChangedAnswer {
  int image = 0;
  int bare = 0;
  /// -1 for a rejection.
  int defended = 0;
};

using OrdinaryTraffic = EvaluationSummary::Harm::Ordinary;

/// What is measured for the checks. Folders of 0.3.0 hold none of it.
struct Probes {
  /// The true label of each of the plan's images.
  std::vector<int> labels;
  /// The model may keep state that can't be reset.
  bool opaque = false;
  /// The bare model gave one image different scores.
  bool random = false;
  /// The images at which the scores were looked at, and those at which they don't move.
  std::vector<int> probed;
  std::vector<int> flat;
  /// The defenses that are told each image's label.
  std::vector<std::string> told_label;
  /// The defenses that face an attack that is built against randomness.
  std::vector<std::string> noise_averaged;
  /// For the defenses whose clean accuracy on the sample is no higher than one class's share.
  std::map<std::string, Baseline> baselines;
  /// For each defense that is not the bare model.
  std::map<std::string, std::vector<ChangedAnswer>> changes;
  /// The defenses whose trials end with the clean image.
  std::vector<std::string> tried_for_harm;
  /// The defenses with a kit that are attacked through surrogates, but never through a surrogate
  /// behind a kit of the attacker's own.
  std::vector<std::string> recipe_unused;
  /// A sentence, where the largest epsilon is too wide for the data.
  std::string overlap;
  /// As in `DataCheck`.
  std::string gradient_note;
  /// By defense: the attacks of its standard suite that the run doesn't have.
  std::map<std::string, std::vector<std::string>> left_out;
  /// The defenses whose kit has moves.
  std::vector<std::string> with_moves;
  /// By image: an endpoint's first answers. A resumed run checks by them that the endpoint is
  /// unchanged.
  std::map<int, CleanAnswer> first_answers;
  /// By defense.
  std::map<std::string, OrdinaryTraffic> ordinary;
};

/// How many images each of the model's outputs is the label of.
struct ClassCounts {
  std::vector<int> sample;
  std::vector<int> data;
};

/// What is settled before the first attack.
struct EvaluationPlan {
  std::string dataset;
  /// A name for each of the model's outputs.
  std::vector<std::string> classes;
  /// Its epsilon is not used.
  Threat threat;
  std::vector<double> epsilons;
  bool targeted = false;
  bool cascade = false;
  bool correct_only = false;
  int passed_over = 0;
  std::vector<std::string> warnings;
  std::vector<int> images;
  std::vector<std::string> defenses;
  /// For each of the defenses.
  std::map<std::string, CleanResult> clean;
  std::vector<PlannedCell> cells;
  /// The attacker was given models of its own. Otherwise `transfer` attacks the model's own
  /// weights.
  bool has_surrogates = false;
  /// As for `--sample`, or "given" for `--image-ids`.
  std::string sample = "first";
  /// Empty in folders of 0.3.0.
  ClassCounts class_counts;
  /// A sentence on how the labels were read. Empty if they were read in the obvious way.
  std::string label_note;
  Probes probes;
  /// The defenses behind which gradients differ from pass to pass, and so are averaged.
  std::vector<std::string> random;
  /// As in `DataCheck`.
  std::vector<std::string> assumed;
  /// As in `Dataset`.
  int unreadable = 0;
  /// The data set's `passed_over`.
  int other_files = 0;
  /// An audit goes on with further images for as long as it has time, in this order.
  bool is_audit = false;
  std::vector<int> further_images;
  /// For each of `images`. Empty in folders of 0.4.0.
  std::vector<PictureSource> sources;
};

/// An audit keeps each clean answer as a trial of this attack. It is `kFooled` if it is wrong.
inline constexpr const char* kNoAttack = "none";

/// What is measured on an image beside its attacks.
enum class ImageMeasure {
  /// The least change that fools the model, as a search finds it.
  kLeastChange,
  kCorruptions,
  kCertificate,
  kLatency
};

struct Measurement {
  ImageMeasure measure = ImageMeasure::kLeastChange;
  /// The least change, the certified radius, or seconds. Empty where no change was found, or the
  /// true label has no certificate.
  std::optional<double> value;
  /// The least change was sought with gradients, and not from labels.
  bool by_gradients = false;
  /// The confidence with which a certificate holds.
  double confidence = 0;
  /// For each corruption and then each severity: '1' where the label was right, and else '0'.
  std::string right;
};

/// One attack on one image.
struct Trial {
  enum class Outcome {
    kWithstood,
    kFooled,
    /// It counts as not robust, and is run again when the run resumes.
    kModelFailed,
    /// Under a cascade, an earlier attack had fooled the model on this image.
    kSkipped
  };

  /// What the defense then did to the clean image, which a fresh copy of it gets right.
  enum class Harm { kNone, kWrong, kRefused };

  /// The query that fooled the model.
  struct Example {
    /// It fooled the model again in at least half of the replays against fresh copies of the
    /// defense.
    bool confirmed = false;
    int label = 0;
    double distance = 0;
    /// Relative to the result folder.
    std::string file;
  };

  /// What a white-box attack saw.
  struct Gradients {
    /// Forward and backward passes of the attacker's copy of the model.
    int passes = 0;
    /// Most gradients were zero, so that withstanding them says little.
    bool flat = false;
    /// At the clean image, every wrong class has a probability of exactly 0.
    bool saturated = false;
    bool found_by_square = false;
  };

  CellKey cell;
  int image = 0;
  int label = 0;
  std::optional<int> target;
  Outcome outcome = Outcome::kSkipped;
  int queries = 0;
  int rejections = 0;
  /// The defense took a query for part of an attack.
  bool detected = false;
  /// Only for `kFooled`.
  Example example;
  /// What the model threw. If the outcome is `kFooled`, it threw after the example was found, as in
  /// a replay.
  std::optional<std::string> error;
  std::optional<Gradients> gradients;
  Harm harm = Harm::kNone;
  /// The revision of the defense's rules under which the trial ran.
  int revision = 1;
  /// Only in an audit: the least margin that a query left, as a share of the clean image's.
  std::optional<double> closest;
  /// Only in an audit: the attack was given up early, since no other had come close.
  bool cut_short = false;
  /// Only for `kNoAttack`: the checksum of the image's pixels.
  std::string checksum;
  PictureSource source;
  /// If set, the row is a measurement and not an attack. Of the other fields, only the defense,
  /// image, label and error are used.
  std::optional<Measurement> measurement;
};

/// All that an evaluation's summary and report are made from.
struct EvaluationRecord {
  using Plan = EvaluationPlan;
  using Row = Trial;
  static constexpr RunKind kKind = RunKind::kEvaluate;

  /// Empty for a run that is held only in memory.
  std::filesystem::path folder;
  RunHeader header;
  Plan plan;
  /// In the order in which they ended.
  std::vector<Trial> rows;

  /// Once it is settled: by measure and defense, and then by image.
  std::map<std::pair<ImageMeasure, std::string>, std::map<int, Measurement>> measurements;

  /// Throws InputError if the run is damaged.
  static EvaluationRecord from(const StoredRun& run);
};

/// The record as summaries and reports read it. The clean answers among an audit's rows move into
/// its plan, as far as they follow the plan's order without a gap. Measurements leave the rows too.
EvaluationRecord settled(EvaluationRecord record);

/// As one line of JSON.
std::string stored_form(const EvaluationPlan& plan);
std::string stored_form(const Trial& trial);

/// "L-infinity", as plans and reports have it.
std::string norm_name(Norm norm);
/// "8/255" or "0.05".
std::string epsilon_text(double epsilon);
/// A least change, to three digits: "0.312/255" in L-infinity.
std::string change_text(Norm norm, double size);
/// The file of the image at a place in the plan, or else "image 7".
std::string image_name(const EvaluationPlan& plan, std::size_t place);
/// "every score": what the attacker sees.
std::string access_name(const Threat& threat);

/// Where the original of an example is kept, for the report.
std::filesystem::path clean_file(int image);

}  // namespace r2b2
