#include "inputs/kits.hpp"

#include <fmt/core.h>

#include "data/datasets/sample.hpp"
#include "data/support/files.hpp"
#include "inputs/witness.hpp"
#include "models/kit/kit_file.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

std::string kit_checksum_of(const fs::path& file) {
  const fs::path path = kit_file_in(file);
  const std::string bytes = read_file(path);
  const bool has_own_witness =
      is_plain_kit(path) && decode_kit(bytes, path.string()).needs_own_witness();
  return sha256(bytes + (has_own_witness ? witness_checksum(path.parent_path()) : ""));
}

/// A witness with other classes than the model's, or with them in another order, would only harm.
bool witness_suits(const DefenderKit& kit, const KitUse& use) {
  /// A witness that suits agrees on about 70% of photographs.
  constexpr double kLeastAgreement = 0.35;
  constexpr int kEnough = 30;
  if (!kit.witness || kit.witness->input_shape() != use.model.input_shape()) {
    return true;  // A wrong shape gets its own error.
  }
  if (kit.witness->classes() != use.model.classes()) {
    return false;
  }
  int asked = 0;
  int agreed = 0;
  for (const int id :
       use.data != nullptr ? balanced_order(use.data->labels, Rng(0)) : std::vector<int>()) {
    if (asked == kEnough || agreed >= kLeastAgreement * kEnough) {
      break;
    }
    try {
      const Image image = use.data->image(id);
      agreed += use.model.classify(image).label() == kit.witness->classify(image).label() ? 1 : 0;
      ++asked;
    } catch (const ModelError&) {
      break;  // The run itself reports a ModelError or an InputError.
    } catch (const InputError&) {
      break;
    }
  }
  return asked < kEnough || agreed >= kLeastAgreement * asked;
}

/// The shipped kit that was trained with the shipped classifier, if it suits. Otherwise the shipped
/// kit that is fitted to no classifier, or an empty path.
fs::path shipped_kit(const Inputs& inputs, const KitUse& use, const Context& context) {
  const bool has_libtorch = context.platform.has_libtorch();
  fs::path general = has_libtorch ? inputs.shipped("defender.pt", context).value_or("") : "";
  const char* instead = has_libtorch ? "a weaker kit, without a witness" : "no kit";
  // A resumed run that has no kit, such as one begun by the Python package 0.3, goes on without.
  if (use.resumed && !has_libtorch && !use.resumed->checksums.contains("defender")) {
    return general;
  }
  const std::optional<fs::path> taught = inputs.shipped("defender.kit", context);
  if (!taught || (!use.for_a_first_line && has_libtorch) ||
      (use.resumed && use.resumed->checksums.contains("defender") &&
       use.resumed->checksums.at("defender") != kit_checksum_of(*taught))) {
    return general;
  }
  if (use.data == nullptr && inputs.model.location != inputs.shipped_classifier(context)) {
    context.warn(fmt::format(
        "without the images of {0}, it can't be checked that the model has its classes in the "
        "usual order, so the defender gets {1}. Run 'r2b2 fetch {0}', or give --defender {0}",
        inputs.data.name, instead));
    return general;
  }
  if (witness_suits(load_kit(*taught), use)) {
    return *taught;
  }
  context.warn(fmt::format(
      "the model doesn't answer with the classes of {}, so the defender gets {}. 'r2b2 train "
      "defender --model' fits one to it.",
      inputs.data.name, instead));
  return general;
}

}  // namespace

fs::path kit_file_in(const fs::path& path) {
  std::error_code ignored;
  return fs::is_directory(path, ignored) ? path / kKitInAFolder : path;
}

bool is_photograph(Shape shape) {
  return (shape.channels == 1 || shape.channels == 3) &&
         std::min(shape.height, shape.width) >= kLeastPhotoSide;
}

fs::path named_kit(const fs::path& name, const Platform& platform) {
  // A folder of pictures may well be called "photos" too.
  if (name == kPhotosKit && !platform.pretrained.empty() &&
      !fs::is_regular_file(kit_file_in(name))) {
    return fs::weakly_canonical(platform.pretrained / "photos-defender.kit");
  }
  const KnownDataset* known = find_known_dataset(name.string());
  return known != nullptr && !platform.pretrained.empty() && !fs::exists(name)
             ? fs::weakly_canonical(platform.pretrained /
                                    (known->name + std::string("-defender.kit")))
             : name;
}

DefenderKit open_kit(const fs::path& file, const std::string& device, const Platform& platform) {
  const fs::path path = kit_file_in(file);
  require_file(path, "defender file");
  if (is_plain_kit(path)) {
    const KitWeights weights = decode_kit(read_file(path), path.string());
    if (!weights.needs_own_witness()) {
      return load_kit(path);
    }
    DefenderKit kit = make_kit(weights);
    kit.witness = open_witness(path.parent_path(), weights.shape, device, platform);
    return kit;
  }
  if (!platform.load_kit) {
    throw_no_libtorch(path);
  }
  return platform.load_kit(path, device);
}

DefenderKit defenders_kit(Inputs& inputs, const KitUse& use, const Context& context) {
  fs::path& file = inputs.defender;
  file = named_kit(file, context.platform);
  const bool named = !file.empty();
  if (!named && !inputs.own_kit.purifier) {
    file = use.may_take_shipped && !inputs.own_kit.autoencoder ? shipped_kit(inputs, use, context)
                                                               : "";
    if (file.empty() && is_photograph(use.model.input_shape())) {
      context.warn(
          "without --defender there is no purifier, so an attack's first query meets no defense. "
          "Give the shipped kit as --defender photos, or fit one to the model with 'r2b2 fit'.");
    } else if (file.empty()) {
      context.warn(
          fmt::format("without --defender there is no purifier, so an attack's first query meets "
                      "no defense. 'r2b2 train defender --model' fits one to {} images.",
                      to_string(use.model.input_shape())));
    }
  }
  if (file.empty() || file == "none") {
    return inputs.own_kit;
  }
  DefenderKit kit = open_kit(file, inputs.conventions.device, context.platform);
  kit.match_radius = inputs.own_kit.match_radius ? inputs.own_kit.match_radius : kit.match_radius;
  if (kit.moves && !kit.autoencoder && !is_photograph(use.model.input_shape())) {
    throw InputError(fmt::format(
        "{0} is for gray or RGB photographs of at least {1} x {1}, but the model takes {2} images. "
        "'r2b2 train defender --model' makes a kit for those.",
        file.filename().string(), kLeastPhotoSide, to_string(use.model.input_shape())));
  }
  inputs.checksums["defender"] = kit_checksum_of(file);
  if (named && use.for_a_first_line && !witness_suits(kit, use)) {
    context.warn(fmt::format(
        "the witness in {} seldom agrees with the model, and will spoil its answers. The kit seems "
        "to be for another task or order of classes, or the model has the wrong --mean and --std.",
        file.string()));
  }
  return kit;
}

std::optional<DefenderKit> attackers_kit(fs::path& file, Inputs& inputs, const KitUse& use,
                                         const Context& context) {
  constexpr const char* kRole = "surrogate's defender";
  file = named_kit(file, context.platform);
  if (file.empty() && use.for_a_first_line && use.may_take_shipped &&
      (!use.resumed || use.resumed->checksums.contains(kRole))) {
    const std::optional<fs::path> shipped = inputs.shipped("attacker.kit", context);
    file = shipped && witness_suits(load_kit(*shipped), use) ? *shipped : "";
  }
  if (file.empty()) {
    return std::nullopt;
  }
  DefenderKit kit = open_kit(file, inputs.conventions.device, context.platform);
  inputs.checksums[kRole] = kit_checksum_of(file);
  return kit;
}

}  // namespace r2b2
