// A search's state as named numbers, which is how checkpoints store it.
#pragma once

#include "search/matrix.hpp"

namespace freemessage::detail::search {

using NamedNumbers = std::map<std::string, Vector>;

/// One list of `archive("name", member)` both saves and restores. A member is a number, an enum, a
/// Vector, a Matrix, or anything with a `state(Archive&)` of its own. Whole numbers must lie below
/// 2^53. A member whose name is not stored keeps its value.
class Archive {
 public:
  static NamedNumbers save(auto& object) {
    NamedNumbers numbers;
    Archive archive(&numbers, nullptr, "");
    object.state(archive);
    return numbers;
  }
  static void restore(auto& object, const NamedNumbers& numbers) {
    Archive archive(nullptr, &numbers, "");
    object.state(archive);
  }

  [[nodiscard]] bool is_restoring() const { return from_ != nullptr; }

  void operator()(const std::string& name, Vector& numbers) {
    if (to_ != nullptr) {
      (*to_)[prefix_ + name] = numbers;
    } else if (const auto found = from_->find(prefix_ + name); found != from_->end()) {
      numbers = found->second;
    }
  }

  void operator()(const std::string& name, std::vector<float>& numbers) {
    Vector wide(numbers.begin(), numbers.end());
    (*this)(name, wide);
    if (is_restoring()) numbers.assign(wide.begin(), wide.end());
  }

  void operator()(const std::string& name, Matrix& matrix) {
    int columns = matrix.columns();
    Vector numbers = copy_of(matrix.numbers());
    (*this)(name + ".columns", columns);
    (*this)(name, numbers);
    if (is_restoring()) matrix = Matrix(columns, std::move(numbers));
  }

  void operator()(const std::string& name, std::map<std::string, double>& entries) {
    const std::string prefix = prefix_ + name + '.';
    if (is_restoring()) {
      for (auto entry = from_->lower_bound(prefix);
           entry != from_->end() && entry->first.starts_with(prefix); ++entry)
        entries[entry->first.substr(prefix.size())] = entry->second.at(0);
    } else {
      for (const auto& [key, value] : entries) (*to_)[prefix + key] = {value};
    }
  }

  template <class Member>
  void operator()(const std::string& name, Member& member) {
    if constexpr (std::is_enum_v<Member>) {
      auto number = static_cast<int>(member);
      (*this)(name, number);
      member = static_cast<Member>(number);
    } else if constexpr (std::is_arithmetic_v<Member>) {
      Vector number{static_cast<double>(member)};
      (*this)(name, number);
      if (is_restoring()) member = static_cast<Member>(number.at(0));
    } else {
      Archive inner(to_, from_, prefix_ + name + '.');
      member.state(inner);
    }
  }

  template <class Item>
  void operator()(const std::string& name, std::vector<Item>& items) {
    size_t count = items.size();
    (*this)(name + ".count", count);
    items.resize(count);
    for (size_t i = 0; i < count; ++i) (*this)(fmt::format("{}.{}", name, i), items[i]);
  }

 private:
  Archive(NamedNumbers* to, const NamedNumbers* from, std::string prefix)
      : to_(to), from_(from), prefix_(std::move(prefix)) {}

  NamedNumbers* to_;
  const NamedNumbers* from_;
  std::string prefix_;
};

}  // namespace freemessage::detail::search
