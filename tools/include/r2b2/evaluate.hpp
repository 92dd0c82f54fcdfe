#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "r2b2/attack.hpp"
#include "r2b2/autoencoder.hpp"
#include "r2b2/classifier.hpp"
#include "r2b2/dataset.hpp"
#include "r2b2/defender_kit.hpp"
#include "r2b2/labels.hpp"
#include "r2b2/run.hpp"

namespace r2b2 {

struct EvaluationOptions {
  /// As for `--attack`: names with options, "standard" or "all".
  std::vector<std::string> attacks = {"standard"};
  /// As for `--defense`.
  std::vector<std::string> defenses = {"none"};
  /// The radii to try. If empty, that of `threat`.
  std::vector<double> epsilons;
  Threat threat;
  ImageSelection images;
  /// Runs an attack only on the images that no earlier attack has fooled. The worst case is the
  /// same, and comes sooner.
  bool cascade = false;
  /// One copy of a defense faces all images of a cell, in place of a fresh one for each.
  bool shared_state = false;
  /// The model may be defended in ways that can't be seen or reset, as a remote one may.
  bool opaque_model = false;

  /// The latent space of gp-ucb and thompson. By default a cosine basis.
  std::shared_ptr<const Autoencoder> autoencoder;
  DefenderKit kit;
  /// For transfer: the gradient of a surrogate's margin of a label, with respect to the image.
  std::function<Image(const Image&, int label)> surrogate_gradient;
  /// Attacks of your own, which run beside `attacks`. Names hold letters, digits and "-".
  std::map<std::string, Attack> own_attacks;

  RunOptions run;
  /// So many attacks of each job run side by side, and share each pass of the model. That suits a
  /// GPU. Most models round differently in batches, which may change single results.
  int batch = 1;

  /// The attacker's own models for the same task, as for `--surrogate`. Each needs gradients.
  std::vector<std::shared_ptr<Classifier>> surrogates;
  /// Which output each label stands for, as for `--classes` and `--label-offset`.
  LabelOptions labels;
  /// A kit that the attacker has made, as for `--surrogate-defender`.
  std::optional<DefenderKit> surrogate_kit;

  /// Also seeks the least change that fools the model on each image. An audit always does.
  bool fragility = false;
  /// The passes with gradients that this search takes. By default 50 for a photograph, and more for
  /// small images.
  std::optional<int> fragility_passes;
  /// Also classifies each image under natural corruptions. An audit always does.
  bool corruptions = false;
};

/// Accuracies are shares of all images. One that is misclassified to begin with is not attacked and
/// not robust, and neither is one on which the model failed.
struct EvaluationSummary {
  struct Cell {
    std::string attack;
    std::string defense;
    double epsilon = 0;
    double clean_accuracy = 0;
    int attacked = 0;
    /// A query inside the ball got a wrong label.
    int fooled = 0;
    /// That query did so again in at least 5 of 10 replays against fresh copies of the defense.
    int confirmed = 0;
    int errors = 0;
    double robust_accuracy = 0;
    /// Over the fooled images.
    std::optional<double> median_queries;
    /// Over the attacked images.
    int max_queries = 0;
    /// Attacks in which the defense took a query for part of an attack.
    int detected = 0;
  };

  /// For each image the worst over all attacks that only query.
  struct WorstCase {
    std::string defense;
    double epsilon = 0;
    double clean_accuracy = 0;
    double robust_accuracy = 0;
    /// Wilson's 95% interval.
    double low = 0;
    double high = 0;
  };

  /// For each image the worst over the attacks of one attacker and of those before it.
  struct Verdict {
    Attacker attacker = Attacker::kQueries;
    std::string defense;
    double epsilon = 0;
    std::vector<std::string> attacks;
    double clean_accuracy = 0;
    double robust_accuracy = 0;
    /// Wilson's 95% interval.
    double low = 0;
    double high = 0;
    /// The names of the checks that call this figure meaningless. A gate must not pass on it then.
    std::vector<std::string> voided_by;
    /// How many images its figures are over. In an audit, each verdict has its own number.
    int images = 0;
  };

  /// Accuracy without an attack, over all images that were classified.
  struct Clean {
    std::string defense;
    int images = 0;
    double accuracy = 0;
    /// Wilson's 95% interval.
    double low = 0;
    double high = 0;
  };

  /// A sign that a result may mislead.
  struct Check {
    /// Stable, such as "flat-scores". docs/checks.md has a paragraph on each.
    std::string name;
    /// One short sentence in plain words.
    std::string title;
    /// What was found, as in `warnings`.
    std::string message;
    /// What to do about it. May be empty.
    std::string advice;
    /// Where it was found. Without them, it holds for all.
    std::optional<std::string> defense;
    std::optional<double> epsilon;
    /// The attackers whose verdicts there are meaningless. Empty for a mere caution.
    std::vector<Attacker> voids;
  };

  /// What a defense does to innocent queries.
  struct Harm {
    /// Each attack is followed by the clean image, as from another client. These count the images
    /// that were tried so, and those that then got a wrong label, or else were refused.
    struct ByAttacker {
      int images = 0;
      int wrong = 0;
      int refused = 0;
      /// Those that did such harm.
      std::vector<std::string> attacks;
    };

    /// Images are followed by ordinary copies: recompressed, scaled, or with a camera's noise.
    struct Ordinary {
      int images = 0;
      /// The images that were then taken for an attack, or were refused themselves.
      int alarms = 0;
      int copies = 0;
      /// Counts of copies. A refused copy that the bare model gets right also counts as spoiled.
      int refused = 0;
      int spoiled = 0;
      int mended = 0;
    };

    std::string defense;
    /// The clean images that it refuses, or gives another label than the bare model does.
    int changed = 0;
    /// Of the changed images, `spoiled` counts those that the bare model gets right, and `mended`
    /// those that the defense gets right.
    int spoiled = 0;
    int mended = 0;
    /// By the images' true label.
    std::map<int, int> changed_by_class;
    /// For a defense with state, unless that is shared, or the answers are random.
    std::optional<ByAttacker> by_attacker;
    /// Not for an endpoint, or in runs of versions before 0.5.0.
    std::optional<Ordinary> ordinary;
  };

  /// The least changes that were found to fool the model, in the threat's norm. They are upper
  /// bounds.
  struct Fragility {
    std::string defense;
    /// For each of the first images of the sample. 0 for one that is misclassified to begin with,
    /// and infinite where nothing was found.
    std::vector<double> epsilons;
    /// Over the images that are classified correctly. Empty if there are none, or it is infinite.
    std::optional<double> median_epsilon;
    /// Whether the search had gradients. If not, it saw only labels, and its changes are far from
    /// the least.
    bool by_gradients = false;
  };

  /// Accuracy under one natural corruption.
  struct Corruption {
    std::string defense;
    std::string name;
    /// From 1 to 5.
    int severity = 0;
    int images = 0;
    double accuracy = 0;
  };

  /// The share of images whose label is right, and is proven to stay so within an L2 radius.
  struct Certified {
    std::string defense;
    double radius = 0;
    int images = 0;
    double accuracy = 0;
    /// The chance that one image's certificate is right.
    double confidence = 0;
  };

  int images = 0;
  std::vector<Cell> cells;
  std::vector<WorstCase> worst_case;
  /// The message of each of `checks`.
  std::vector<std::string> warnings;
  /// The text of summary.json.
  std::string json;
  /// The images on which the model failed.
  std::vector<int> failed_images;
  /// For each defense and epsilon, one for each attacker that was asked for, the weakest first.
  std::vector<Verdict> verdicts;
  /// The checks that found something.
  std::vector<Check> checks;
  /// For each defense but "none".
  std::vector<Harm> harm;
  /// For each defense.
  std::vector<Clean> clean;
  std::vector<Fragility> fragility;
  std::vector<Corruption> corruptions;
  /// For each defense that gives certificates, at growing radii.
  std::vector<Certified> certified;
  /// In an audit with a defense: by defense, the median seconds for a first query.
  std::map<std::string, double> latency;
};

/// Runs attacks x defenses x epsilons x images. Throws InputError before any attack starts.
EvaluationSummary evaluate(const std::shared_ptr<Classifier>& model, const Dataset& data,
                           const EvaluationOptions& options);

/// Tries every attacker that the model allows, on as many images as `minutes` allow, and returns a
/// verdict for each. It chooses the attacks and the number of images itself. With the default
/// access it takes gradients where the model has them, and with a kit it tries the defender too.
/// With `run.out`, another call goes on from where this one stopped.
EvaluationSummary audit(const std::shared_ptr<Classifier>& model, const Dataset& data,
                        const EvaluationOptions& options = {}, double minutes = 5);

}  // namespace r2b2
