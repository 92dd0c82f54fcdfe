#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <memory>
#include <set>
#include <span>
#include <utility>

#include "data/formats/csv.hpp"
#include "data/image/image_file.hpp"
#include "data/support/text.hpp"
#include "datasets/labels.hpp"
#include "datasets/list_labels.hpp"
#include "datasets/user_datasets.hpp"
#include "image/picture_files.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

Dataset with_files(Dataset data, const fs::path& source, std::vector<fs::path> files,
                   const DatasetOptions& options) {
  data.name = source.string();
  if (options.skip_unreadable) {
    const std::vector<std::string> faults = faults_of(files);
    const std::vector<int> labels = std::exchange(data.labels, {});
    std::vector<fs::path> readable;
    for (std::size_t i = 0; i < files.size(); ++i) {
      if (faults[i].empty()) {
        readable.push_back(std::move(files[i]));
        data.labels.push_back(labels[i]);
      }
    }
    if (readable.empty()) {
      throw InputError(fmt::format("no picture of {} can be read: {}", data.name, faults.front()));
    }
    data.unreadable = static_cast<int>(files.size() - readable.size());
    files = std::move(readable);
  }
  data.image = PictureFiles(files);
  data.shape = options.shape ? *options.shape : data.image(0).shape;
  return data;
}

/// Sorted, without what operating systems and notebooks leave behind.
std::vector<fs::path> visible_entries(const fs::path& folder) {
  std::vector<fs::path> entries;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder)) {
    const std::string name = entry.path().filename().string();
    if (!name.starts_with('.') && name != "__MACOSX") {
      entries.push_back(entry.path());
    }
  }
  std::sort(entries.begin(), entries.end());
  return entries;
}

/// A folder that symbolic links reach again is passed over.
void collect_images(const fs::path& folder, int depth, std::set<fs::path>& seen,
                    std::vector<fs::path>& files) {
  constexpr int kDeepest = 8;
  if (!seen.insert(fs::canonical(folder)).second) {
    return;
  }
  const std::vector<fs::path> entries = visible_entries(folder);
  std::copy_if(
      entries.begin(), entries.end(), std::back_inserter(files),
      [](const fs::path& entry) { return is_image_name(entry) && !fs::is_directory(entry); });
  for (const fs::path& entry : entries) {
    if (depth < kDeepest && fs::is_directory(entry)) {
      collect_images(entry, depth + 1, seen, files);
    }
  }
}

/// Makes the folders' numbers the labels, if each has one of its own.
void read_names_as_numbers(Dataset& data) {
  std::vector<int> numbers;
  for (const std::string& name : data.class_names) {
    numbers.push_back(class_number(name).value_or(-1));
  }
  const std::set<int> distinct(numbers.begin(), numbers.end());
  if (distinct.contains(-1) || distinct.size() < numbers.size()) {
    return;
  }
  std::vector<std::string> names(*distinct.rbegin() + 1);
  for (std::size_t i = 0; i < numbers.size(); ++i) {
    names[numbers[i]] = data.class_names[i];
  }
  for (int& label : data.labels) {
    label = numbers[label];
  }
  data.class_names = std::move(names);
  data.label_kind = Dataset::Labels::kFolderNumbers;
}

/// The first row that names an image starts the data; the one before it may be a header.
ImageRows find_image_rows(const Csv& csv) {
  for (std::size_t i = 0; i < csv.rows.size(); ++i) {
    const std::vector<std::string>& cells = csv.rows[i].cells;
    const std::size_t path =
        std::find_if(cells.begin(), cells.end(), is_image_name) - cells.begin();
    if (path < cells.size()) {
      return {csv, i > 0 ? csv.rows[i - 1].cells : std::vector<std::string>{},
              std::span(csv.rows).subspan(i), path};
    }
  }
  throw InputError(
      fmt::format("{} names no image file. Each row needs a path and a label.", csv.source));
}

fs::path listed_file(const Csv& csv, const CsvRow& row, std::size_t column,
                     const fs::path& folder) {
  if (column >= row.cells.size() || row.cells[column].empty()) {
    csv.fail(row, "the row has no path");
  }
  const std::string& name = row.cells[column];
  const std::string with_slashes = join(split(name, "\\"), "/");
  for (const std::string& spelling :
       {name, normalized(with_slashes, true), normalized(with_slashes, false)}) {
    if (std::error_code ignored; fs::is_regular_file(folder / spelling, ignored)) {
      return folder / spelling;
    }
  }
  csv.fail(row, fmt::format("the image {} does not exist", printable((folder / name).string())));
}

/// Multi-label data may come as a row for each label of an image. A list of just one image is no
/// such data: it tries that image under several labels.
void refuse_row_for_each_label(const ImageRows& list, const std::vector<fs::path>& files,
                               const std::vector<int>& labels) {
  if (std::count(files.begin(), files.end(), files.front()) == std::ssize(files)) {
    return;
  }
  std::map<fs::path, std::size_t> first_rows;
  for (std::size_t i = 0; i < files.size(); ++i) {
    const std::size_t first = first_rows.emplace(files[i].lexically_normal(), i).first->second;
    if (labels[first] != labels[i]) {
      list.csv.fail(list.rows[i], fmt::format("this image has another label on line {}. {}",
                                              list.rows[first].line, kOneLabelEach));
    }
  }
}

/// A folder of `train/` and `test/`, each with classes of its own, would read as two classes.
void refuse_splits(const fs::path& root, const std::vector<std::string>& names) {
  const std::set<std::string> splits = {"train", "training", "test",       "testing",
                                        "val",   "valid",    "validation", "eval"};
  const auto is_split = [&](const std::string& name) {
    return splits.contains(lowercase(name)) &&
           std::ranges::any_of(visible_entries(root / name),
                               [](const fs::path& entry) { return fs::is_directory(entry); });
  };
  if (!names.empty() && std::ranges::all_of(names, is_split)) {
    throw InputError(fmt::format("{} holds splits ({}), and not classes. Give one, such as {}",
                                 root.string(), join(names, ", "), (root / names[0]).string()));
  }
}

}  // namespace

Dataset load_class_folders(const fs::path& root, const DatasetOptions& options) {
  std::vector<fs::path> files;
  std::vector<int> labels;
  std::vector<std::string> names;
  for (const fs::path& folder : visible_entries(root)) {
    if (fs::is_directory(folder)) {
      std::set<fs::path> seen = {fs::canonical(root)};
      collect_images(folder, 0, seen, files);
      labels.resize(files.size(), static_cast<int>(names.size()));
      names.push_back(folder.filename().string());
    }
  }
  refuse_splits(root, names);
  if (files.empty()) {
    const bool pickles =
        fs::exists(root / "test_batch") || fs::exists(root / "cifar-10-batches-py");
    throw InputError(fmt::format(
        "{} {}", root.string(),
        pickles ? "holds CIFAR-10's Python pickles. Get the binary version with: r2b2 fetch cifar10"
                : "has no subfolder with images. A data set has one subfolder for each class; the "
                  "folder of mnist or cifar10 goes to --data-dir."));
  }
  Dataset data{.labels = std::move(labels),
               .class_names = std::move(names),
               .label_kind = Dataset::Labels::kSortedNames};
  read_names_as_numbers(data);
  return with_files(std::move(data), root, std::move(files), options);
}

Dataset load_image_list(const fs::path& path, const DatasetOptions& options) {
  const Csv csv = read_csv(path);
  const ImageRows list = find_image_rows(csv);
  Dataset data = listed_labels(list);
  std::vector<fs::path> files;
  files.reserve(list.rows.size());
  for (const CsvRow& row : list.rows) {
    files.push_back(listed_file(csv, row, list.path_column, path.parent_path()));
  }
  refuse_row_for_each_label(list, files, data.labels);
  return with_files(std::move(data), path, std::move(files), options);
}

}  // namespace r2b2
