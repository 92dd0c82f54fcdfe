#pragma once

#include <memory>
#include <mutex>

#include "data/image/crop.hpp"
#include "data/support/files.hpp"
#include "r2b2/dataset.hpp"

namespace r2b2 {

/// The images of a data set whose pictures are files. It is what `Dataset::image` then holds.
class PictureFiles {
 public:
  explicit PictureFiles(const std::vector<std::filesystem::path>& paths);

  /// The image as it is stored. If reading fails, the InputError lists all unreadable pictures.
  Image operator()(int index) const;
  /// The image at `shape`, as `fitted` gives it. Where `is_framed(options)` and no bit depth is
  /// given, a JPEG is never held whole as floats.
  [[nodiscard]] Image fitted_to(int index, Shape shape, const DatasetOptions& options) const;
  void require_unchanged(int index) const { shared_->files.at(index).require_unchanged(); }
  [[nodiscard]] PictureSource source_of(int index) const;

 private:
  struct Shared {
    std::vector<FileStamp> files;
    /// The deepest folder that holds all the files.
    std::filesystem::path folder;
    std::once_flag scanned;
    std::vector<std::string> faults;
  };

  [[noreturn]] void refuse(const std::string& cause) const;

  std::shared_ptr<Shared> shared_ = std::make_shared<Shared>();
};

/// For each file, why it can't be read, or empty. Of a JPEG file only the structure is checked.
std::vector<std::string> faults_of(const std::vector<std::filesystem::path>& files);

}  // namespace r2b2
