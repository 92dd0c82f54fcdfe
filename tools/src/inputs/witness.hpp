#pragma once

#include "inputs/context.hpp"

// A witness of the user's own. It lies in the folder witness/, beside the kit's file.
namespace r2b2 {

inline constexpr const char* kWitnessFolder = "witness";

/// Copies a model's file or folder, with its conventions, into the witness folder of `kit_folder`.
/// Throws InputError unless the copy opens there, and answers the sample as the original does.
std::shared_ptr<Classifier> adopt_witness(const std::filesystem::path& model,
                                          const std::filesystem::path& kit_folder,
                                          const Image& sample, const Platform& platform);

/// Throws InputError if the kit's folder has none.
std::shared_ptr<Classifier> open_witness(const std::filesystem::path& kit_folder, Shape shape,
                                         const std::string& device, const Platform& platform);

/// A checksum over all the files of the witness. Empty if there is none.
std::string witness_checksum(const std::filesystem::path& kit_folder);

}  // namespace r2b2
