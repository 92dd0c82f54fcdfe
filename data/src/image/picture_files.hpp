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

  /// As it is stored. If that fails, the InputError lists all pictures that can't be read.
  Image operator()(int index) const;
  /// The same at `shape`, as `fitted` gives it. A large JPEG file is never held as floats.
  [[nodiscard]] Image fitted_to(int index, Shape shape, const DatasetOptions& options) const;
  void require_unchanged(int index) const { shared_->files.at(index).require_unchanged(); }
  [[nodiscard]] PictureSource source_of(int index) const;

 private:
  struct Shared {
    std::vector<FileStamp> files;
    /// The deepest one that holds them all.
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
