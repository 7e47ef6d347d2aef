// A map from 64-bit keys to non-negative integers. Unlike std::unordered_map it does not allocate for each entry.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

class KeyTable {
    struct Slot {
        uint64_t key = 0;
        int value = -1;
    };
    std::vector<Slot> slots = std::vector<Slot>(16);
    size_t count = 0;

    size_t position(uint64_t key) const {
        const uint64_t golden = 0x9E3779B97F4A7C15, mixed = (key ^ (key >> 32)) * golden;
        size_t i = (mixed >> 32) & (slots.size() - 1);
        while (slots[i].value >= 0 && slots[i].key != key) i = (i + 1) & (slots.size() - 1);
        return i;
    }

public:
    // The key's value, or -1.
    int find(uint64_t key) const { return slots[position(key)].value; }

    // The key's value, which becomes `value` if it had none.
    int set_default(uint64_t key, int value) {
        if (2 * count >= slots.size()) {
            std::vector<Slot> old(2 * slots.size());
            old.swap(slots);
            for (const Slot& slot : old)
                if (slot.value >= 0) slots[position(slot.key)] = slot;
        }
        Slot& slot = slots[position(key)];
        if (slot.value < 0) slot.key = key, slot.value = value, count++;
        return slot.value;
    }
};
