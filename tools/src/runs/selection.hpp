#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "data/support/settings.hpp"
#include "r2b2/classifier.hpp"
#include "r2b2/dataset.hpp"
#include "r2b2/run.hpp"

namespace r2b2 {

struct ChosenImage {
  int id;
  int label;
  std::optional<int> target;
};

struct ChosenImages {
  std::vector<ChosenImage> images;
  /// How many that came before the last chosen one were not taken.
  int passed_over = 0;
  /// A checksum of the chosen images' ids, labels and pixels.
  std::string checksum;
  /// As for `--sample`, or "given" for `--image-ids`.
  std::string sample;
  std::vector<std::string> warnings;
  /// The ids that would have been tried next, in order.
  std::vector<int> further;
};

/// The label that a model gave to each of some clean images, by their ids.
using CleanAnswers = std::map<int, int>;

/// What loading found out about a run's inputs, and a callback that reviews the run's clean
/// answers.
struct DataCheck {
  /// A sentence on how the labels were read, or empty.
  std::string label_note;
  /// Numbered folders have other labels than in their text order.
  bool renumbers_folders = false;
  /// Looks for the cause if many are wrong. Returns all its warnings so far, or throws InputError.
  std::function<std::vector<std::string>(const CleanAnswers&)> review = [](const CleanAnswers&) {
    return std::vector<std::string>();
  };
  /// Why the white-box attacker has no gradients, or how they depart from the true ones.
  std::string gradient_note;
  /// A sentence for each setting that was not given anywhere, and had to be assumed.
  std::vector<std::string> assumed;
};

void describe(Settings& settings, ImageSelection& selection);

/// Takes images in the sample's order. `accept`, if set, is a further condition; it is called from
/// several threads. An image on which the model fails is taken, since passing over it would flatter
/// the model. Throws InputError if the model and the data don't fit, or no image qualifies.
ChosenImages choose_images(const Dataset& data, Classifier& model, const ImageSelection& selection,
                           const RunOptions& run, const DataCheck& check,
                           const std::function<bool(const ChosenImage&)>& accept = {});

/// The target for each true label, by the rule that `ImageSelection::target` names.
std::function<std::optional<int>(int)> target_rule(const std::string& target,
                                                   const std::vector<std::string>& names);

std::string checksum_of(const Image& image);

/// Throws InputError unless there are images, and the model takes them.
void require_same_shape(const Dataset& data, const Classifier& model);
/// As `require_same_shape`, and also throws unless the model has a class for each label.
void require_fit(const Dataset& data, const Classifier& model);

/// How many of the labels are of each of the model's classes.
std::vector<int> count_by_class(const std::vector<int>& labels, const Classifier& model);

/// The data set's names for the model's classes, and numbers where it has none.
std::vector<std::string> class_names(const Dataset& data, const Classifier& model);

}  // namespace r2b2
