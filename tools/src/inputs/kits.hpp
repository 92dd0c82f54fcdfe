#pragma once

#include <optional>

#include "inputs/inputs.hpp"
#include "runs/stored_run.hpp"

// Which defender file a request gets, and whether it suits the model and the data.
namespace r2b2 {

/// The name of a kit's file, where only its folder is given.
inline constexpr std::string_view kKitInAFolder = "defender.kit";

/// The name of the shipped kit for photographs.
inline constexpr const char* kPhotosKit = "photos";

/// Whether the shipped kit for photographs takes images of this shape.
bool is_photograph(Shape shape);

/// What a kit is wanted for.
struct KitUse {
  Classifier& model;
  /// Null where there are no images.
  const Dataset* data;
  /// A defense would use its purifier and witness, and not just its VAE or match radius.
  bool for_a_first_line;
  /// The data set's shipped kits are for images like the model's.
  bool may_take_shipped;
  /// The header of the run that is resumed, which keeps the files that it began with.
  std::optional<RunHeader> resumed;
};

/// The shipped kit, for "photos" or the name of a data set, unless a kit of the user's has that
/// name. Any other name stands for itself.
std::filesystem::path named_kit(const std::filesystem::path& name, const Platform& platform);

/// The kit's file, where `path` is its folder.
std::filesystem::path kit_file_in(const std::filesystem::path& path);

/// A file of any format, or a folder that holds one.
DefenderKit open_kit(const std::filesystem::path& file, const std::string& device,
                     const Platform& platform);

/// The named kit, else the caller's own, else a shipped one. An empty kit if there is none.
DefenderKit defenders_kit(Inputs& inputs, const KitUse& use, const Context& context);

/// The kit of the attacker who knows how kits are trained: `file`, else the shipped one.
std::optional<DefenderKit> attackers_kit(std::filesystem::path& file, Inputs& inputs,
                                         const KitUse& use, const Context& context);

}  // namespace r2b2
